// Calls to the service, and each way in which they fail, in words that say what to do.

// An estimate takes milliseconds, so this long a silence is a fault. An upload gets more time.
const PATIENCE_S = 15, UPLOAD_BYTES_PER_S = 500_000;
const RETRY = "Check that 'thadmm serve' is running and can be reached, then try again.";

// `status` is the reply's, or 0 without one. `passing` says that the same request may succeed later.
export class Failure extends Error {
  constructor(message, response, passing = false) {
    super(message);
    Object.assign(this, { status: response?.status ?? 0, headers: response?.headers, passing });
  }
}

function keyFailure(key, response) {
  return new Failure(key
    ? "The API key is wrong. Enter the one that the service was started with."
    : "The API key is missing. This service needs one: enter it under “API key”.", response);
}

export async function call(path, { body, key, signal, bytes = 0 }) {
  const headers = { "X-Mark-Options": "true" };
  // A header holds bytes, and the service expects those of UTF-8.
  if (key) headers["X-API-Key"] = String.fromCharCode(...new TextEncoder().encode(key));
  const seconds = Math.round(PATIENCE_S + bytes / UPLOAD_BYTES_PER_S);
  const deadline = AbortSignal.timeout(1000 * seconds);
  const request = new AbortController();
  for (const cause of [signal, deadline]) cause.addEventListener("abort", () => request.abort());
  let response, text;
  try {
    response = await fetch(path, { method: body ? "POST" : "GET", body, headers, signal: request.signal });
    text = await response.text();
  } catch {
    const fault = deadline.aborted ? `did not answer within ${seconds} seconds` : "cannot be reached";
    throw new Failure(`The service ${fault}. ${RETRY}`, null, true);
  }
  if (response.status === 401) throw keyFailure(key, response);
  let reply;
  try {
    reply = JSON.parse(text);
  } catch {
    const advice = response.status === 413 ? "The file is too large for it; save fewer snapshots." : RETRY;
    throw new Failure(`The service, or a proxy before it, answered ${response.status}. ${advice}`, response, true);
  }
  if (!response.ok) throw new Failure(reply.error, response, [408, 503].includes(response.status));
  return { reply, headers: response.headers };
}
