export { analyze } from './analyze.js';
export { ScriptReader } from './script.js';
export { hashTree, nodesIn, parse } from './tree.js';
