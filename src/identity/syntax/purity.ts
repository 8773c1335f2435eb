import type { Node } from 'estree';
import { nodesIn, pathOf, propertyName } from './tree.js';

const PURE_FUNCTIONS =
  /^(String|Number|Boolean|BigInt|parseInt|parseFloat|isNaN|(en|de)codeURI(Component)?|Math\.\w+|JSON\.stringify|Date\.now|Array\.(from|isArray)|Object\.(keys|values|entries|fromEntries)|performance\.now|process\.(memoryUsage|uptime|hrtime(\.bigint)?))$/;
const PURE_CLASSES = /^(Date|Error|Map|Set|URL)$/;
/** By name alone, since the class of the object is not known from the text. */
const PURE_METHODS = new RegExp(
  '^(to(Fixed|Precision|String|ISOString|JSON|Sorted|Reversed|(Date|Time|UTC)String|Locale\\w*|(Lower|Upper)Case)|' +
    'get(Time|(UTC)?(FullYear|Month|Date|Day|Hours|Minutes|Seconds))|at|concat|(starts|ends)With|every|filter|find|flat|' +
    'has|includes|indexOf|join|keys|values|entries|map|pad(Start|End)|reduce|repeat|replace(All)?|slice|some|split|' +
    'substring|trim)$',
);

const TAKES_CALLBACK = /^(every|filter|find|map|reduce|some|toSorted)$/;

/**
 * The functions that must be free of effects for an expression to be so, each as its path.
 * Nothing when the expression has an effect of its own, other than those in `allowed`.
 */
export function callsIfPure(node: Node, allowed: Node[] = []): string[][] | undefined {
  const calls: string[][] = [];
  const isPureCallee = (callee: Node): boolean => {
    const path = pathOf(callee);
    if (path && PURE_FUNCTIONS.test(path.join('.'))) return true;
    if (callee.type === 'MemberExpression' && PURE_METHODS.test(propertyName(callee) ?? '')) return true;
    return path !== undefined && calls.push(path) > 0;
  };
  const isPure = (inner: Node): boolean => {
    switch (inner.type) {
      case 'CallExpression':
        // A function that is passed by its name is called too.
        if (
          TAKES_CALLBACK.test(
            (inner.callee.type === 'MemberExpression' && propertyName(inner.callee)) || '',
          ) &&
          inner.arguments[0] &&
          pathOf(inner.arguments[0])
        )
          isPureCallee(inner.arguments[0]);
        return isPureCallee(inner.callee);
      case 'TaggedTemplateExpression':
        return isPureCallee(inner.tag);
      case 'NewExpression':
        return PURE_CLASSES.test(pathOf(inner.callee)?.join() ?? '');
      case 'UnaryExpression':
        return inner.operator !== 'delete';
      default:
        return !/^(Assignment|Update|Await|Yield|Import)Expression$|^ThrowStatement$/.test(inner.type);
    }
  };
  return nodesIn(node).every((inner) => allowed.includes(inner) || isPure(inner)) ? calls : undefined;
}
