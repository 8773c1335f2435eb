export const label = (id) => 'late ' + id;
