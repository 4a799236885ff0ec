FROM python:3.11-slim AS build
COPY . /src
RUN python -m venv /opt/thadmm && /opt/thadmm/bin/pip install --no-cache-dir -c /src/constraints.txt /src

FROM python:3.11-slim
COPY --from=build /opt/thadmm /opt/thadmm
ENV PATH=/opt/thadmm/bin:$PATH NUMBA_CACHE_DIR=/var/cache/thadmm THADMM_HOST=0.0.0.0
RUN install -d -o 10001 -g 10001 /var/cache/thadmm
USER 10001:10001
# Compile the kernels into the image, for this processor and for any other with AVX2.
RUN thadmm warm-up --portable
EXPOSE 8000
# The empty ProxyHandler keeps the check away from any HTTP_PROXY.
HEALTHCHECK --interval=10s --timeout=3s --start-period=90s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:' + os.getenv('THADMM_PORT', '8000') + '/readyz')"]
ENTRYPOINT ["thadmm"]
CMD ["serve"]
