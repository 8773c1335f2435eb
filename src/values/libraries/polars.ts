// The data frames and series of nodejs-polars, as Arrow IPC. Each is a Proxy around a native object.
import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { classOf, type Fields, tagOf } from '../../objects/shapes.js';
import { digestBytes } from '../binary.js';
import { type Frame, type Part, type ValueType, valueType } from '../types.js';
import { loadCopy, resolveCopy, shapeOf, tableOf, withoutPackage } from './shared.js';

interface DataFrame {
  columns: string[];
  height: number;
  rechunk(): DataFrame;
  writeIPC(): Buffer;
  getColumns(): Series[];
  row(index: number): unknown[];
}

interface Series {
  toFrame(): DataFrame;
}

const NAME = 'nodejs-polars';

const frameOf = (frame: DataFrame): Frame => ({
  columns: frame.columns,
  length: frame.height,
  at: (index) => frame.row(index),
});

function rowFor<T>(
  kind: 'DataFrame' | 'Series',
  is: ValueType['is'],
  toFrame: (value: T) => DataFrame,
): ValueType {
  const toIpc = (value: T): Buffer => toFrame(value).rechunk().writeIPC();
  return valueType<T, [shape: string, ipc: Part]>({
    name: kind,
    is: (value) => types.isProxy(value) && is(value),
    ...tableOf<T>((value) => frameOf(toFrame(value))),
    key: (value) => [`polars ${kind}`, digestBytes(toIpc(value))],
    storage: {
      tag: `polars ${kind}`,
      pack(value, writer) {
        if (!resolveCopy(NAME, writer.scriptFolder))
          writer.refuse(`is from a copy of ${NAME} that the script cannot import`);
        return [shapeOf(frameOf(toFrame(value))), writer.parts.add(toIpc(value))];
      },
      unpack([shape, part], reader) {
        const path = resolveCopy(NAME, reader.scriptFolder);
        if (!path) return withoutPackage(reader, 'A polars table', shape, NAME) as T;
        const frame = loadCopy<{ readIPC(bytes: Buffer): DataFrame }>(path).readIPC(reader.parts.view(part));
        return (kind === 'DataFrame' ? frame : frame.getColumns()[0]) as T;
      },
      extraKeys: () => [],
      isStandard: () => true,
    },
  });
}

const holds = (value: object, field: string, className: string): boolean =>
  attempt(() => classOf((value as Fields)[field] as object)?.name) === className;

export const POLARS_TYPES = [
  rowFor<DataFrame>(
    'DataFrame',
    (value) => tagOf(value) === 'DataFrame' && holds(value, '_df', 'JsDataFrame'),
    (frame) => frame,
  ),
  rowFor<Series>(
    'Series',
    (value) => tagOf(value) !== undefined && holds(value, '_s', 'JsSeries'),
    (series) => series.toFrame(),
  ),
];
