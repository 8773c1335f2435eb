// Loaded at the first miss that has a bucket, so that a local hit costs nothing.
export { pull } from './pull.js';
export { pushLater } from './push.js';
