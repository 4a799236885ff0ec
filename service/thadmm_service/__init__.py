"""The HTTP service and its page."""

from thadmm_service.app import create_app
from thadmm_service.server import serve
from thadmm_service.settings import Settings

__all__ = ["Settings", "create_app", "serve"]
