// What a page holds for its script.

export interface TablePreview {
  columns: { title: string; isNumeric: boolean }[];
  rows: string[][];
  /** Of the whole value. */
  rowCount: number;
  columnCount: number;
}

export interface TextPreview {
  lines: string[];
  isCut: boolean;
}

export type Preview = TablePreview | TextPreview;

/** With the number that it is sorted by. */
type Figure = [text: string, order: number];
export type Cell = string | Figure;

export interface Entry {
  id: string;
  note?: string;
  isExpired?: boolean;
  /** In the order of the table's columns. */
  cells: [name: string, args: string, size: Figure, took: Figure, age: Figure, expires: Figure];
  preview?: Preview;
}
