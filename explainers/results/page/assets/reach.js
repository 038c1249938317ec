// Which tables lie how far from the entity's, and what a point of the frontier shows of them.

/** By table name, the number of joins from the first table, along those that are `usable`. */
export function hopsFromEntity(tables, usable = () => true) {
  const links = tables.flatMap((table) => table.joins.filter(usable).map((join) => [table.name, join.parent]));
  const hops = new Map(tables.slice(0, 1).map((table) => [table.name, 0]));
  // A Map visits what is added while it is being read, which makes this a breadth-first search.
  for (const [name, distance] of hops) {
    for (const other of links.filter((link) => link.includes(name)).flat()) {
      if (!hops.has(other)) hops.set(other, distance + 1);
    }
  }
  return hops;
}

/** `result` with the views of `point`. What was measured for the answer alone is null. */
export function atPoint(result, point) {
  const chooses = (part) => result.language.includes(part);
  const kept = (join) => (chooses("join") ? point.joins.includes(join.name) : join.kept);
  const reached = hopsFromEntity(result.tables, kept);
  const tables = result.tables.map((table) => {
    const shown = chooses("join") ? reached.has(table.name) : table.shown;
    const terms = point.predicates.filter((term) => term.table === table.name);
    const shows = (column) =>
      column.role === "data" && chooses("projection")
        ? point.columns.includes(`${table.name}.${column.name}`)
        : column.shown || (column.read && !table.shown);
    // With no predicate, a table that the answer filters is either still whole or still empty. Only the SQL tells.
    const none = table.where !== null && /^WHERE FALSE;$/m.test(point.sql) ? "FALSE" : null;
    const where = chooses("selection") ? terms.map((term) => term.sql).join(" OR ") || none : table.where;
    return {
      ...table,
      shown,
      where: shown ? where : null,
      columns: table.columns.map((column) => ({ ...column, shown: shown && shows(column) })),
      joins: table.joins.map((join) => ({ ...join, kept: kept(join) })),
    };
  });
  const deviation = { mean: point.deviation, stderr: point.stderr };
  return { ...result, ...point, deviation, tables, views: null, retention: null };
}
