"""Queries laid out for reading: one clause, output or branch of a shape to a line.

sqlglot's pretty printer breaks every parenthesis and every WHEN over several lines, which triples their number.
"""

from sqlglot import exp

from whyview.sql import trees

_WIDTH = 100


def laid_out(select: exp.Select) -> str:
    """For a query of WITH, SELECT, FROM, JOIN, WHERE and GROUP BY clauses."""
    return "\n".join(_lines(select))


def _lines(select: exp.Select) -> list[str]:
    lines: list[str] = []
    for cte in select.ctes:
        lines += [f"{'), ' if lines else 'WITH '}{trees.text(cte.args['alias'])} AS (", *_indented(_lines(cte.this))]
    lines += [")"] * bool(lines)
    head, outputs = "SELECT DISTINCT" if select.args.get("distinct") else "SELECT", list(map(_output, select.selects))
    if len(short := f"{head} {', '.join(line for output in outputs for line in output)}") <= _WIDTH:
        lines.append(short)
    else:
        for output in outputs[:-1]:
            output[-1] += ","
        lines += [head, *_indented([line for output in outputs for line in output])]
    clauses = [select.args["from_"], *(select.args.get("joins") or []), *map(select.args.get, ("where", "group"))]
    return lines + [trees.text(clause).strip() for clause in clauses if clause is not None]


def _output(output: exp.Expr) -> list[str]:
    value, whole = output.unalias(), trees.text(output)
    if len(whole) <= _WIDTH or not isinstance(output, exp.Alias):
        return [whole]
    name = trees.text(output.args["alias"])
    if isinstance(value, exp.Cast) and isinstance(case := value.this, exp.Case):
        branches = [f"WHEN {trees.text(b.this)} THEN {trees.text(b.args['true'])}" for b in case.args["ifs"]]
        branches.append(f"ELSE {trees.text(case.args['default'])}")
        return ["CAST(CASE", *_indented(branches), f"END AS {trees.text(value.to)}) AS {name}"]
    added: list[str] = []
    while isinstance(value, exp.Add):
        added, value = [f"+ {trees.text(value.expression)}", *added], value.this
    return [trees.text(value), *_indented([*added, f"AS {name}"])]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
