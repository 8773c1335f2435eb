// Loaded at the first request, so that a script that only wraps functions starts sooner.
export { BodyCall } from './body/body-call.js';
export { DownloadCall } from './download/download-call.js';
