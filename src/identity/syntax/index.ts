export { analyze, textsOf } from './analyze.js';
export { ownNamesIn } from './own-names.js';
export { ScriptReader } from './script.js';
export { hashTree, nodesIn, parse } from './tree.js';
export { variablesReadAtLoad } from './load-time.js';
