"""What the columns of one table hold, and in which units."""

from openneq.data.ensemble import Array
from openneq.errors import InputError, option
from openneq.io.file import File
from openneq.io.formats import roles as column_roles
from openneq.io.formats.cells import Cells
from openneq.io.formats.npy import Npy
from openneq.io.formats.roles import ALONG_A_PULL, SIDES, Roles, Stated, name_and_unit, role_of
from openneq.io.formats.table_units import units_of_work, without_units
from openneq.io.numbers import excerpt
from openneq.io.options import Reading, cv_scale, is_a_unit, is_unit_of, per_mole


class Layout:
    def __init__(self, file: File, reading: Reading) -> None:
        self.name, self.reading = file.name, reading
        self.text = "" if file.is_npy else file.text()
        self._inline = without_units(self.text, self.name)
        self.cells = Npy(file) if file.is_npy else Cells(self._inline.text, self.name)
        if self.cells.titles:
            reading.note(f"{self.name}: skipped {excerpt(self.cells.titles[0])} as a title.")
        chosen = reading.options.coordinate
        self.cv_names = [chosen] if isinstance(chosen, str) else []
        if not self.cv_names and (chosen or 1) != 1:
            raise InputError(
                f"{self.name} is a table: give {option('coordinate')} the name of the CV's "
                f"column, or choose with {option('columns')}."
            )
        self.stated = self._stated()
        self.roles = self._roles()
        if self.roles and isinstance(chosen, str):
            names = self.cells.names[: self.cells.width]
            self.roles = column_roles.with_cv_named(self.roles, chosen, names, self.name)
        example = self.cells.example
        self.is_pmx = len(example) == 2 and example[0].endswith(".xvg") and not self.cells.names

    def columns(
        self, numeric: list[int], textual: list[int], ragged: bool = False
    ) -> tuple[list[Array], list[list[str]]]:
        numbers, texts = self.cells.columns(numeric, textual, ragged)
        signs = (-1 if column in self.stated.negated else 1 for column in numeric)
        return [values * sign + 0.0 for values, sign in zip(numbers, signs, strict=True)], texts

    def number(self, column: int) -> int:
        """As the `columns` option counts it."""
        return 1 + next((a for a, b in self._inline.columns.items() if b == column), column)

    def only(self, role: str) -> int:
        if len(self.roles.get(role, ())) != 1:
            raise self.unclear()
        return self.roles[role][0]

    def empty_column(self) -> InputError | None:
        for name in filter(role_of, self.cells.names[self.cells.width :]):
            return InputError(f"{self.name}: the column {excerpt(name)} is empty.")
        return None

    def unclear(self) -> InputError:
        names, width = self.cells.names, self.cells.width
        listed = f" ({excerpt(', '.join(names[:width]))})" if names else ""
        return self.empty_column() or InputError(
            f"{self.name} has {width} columns{listed}, and it is not clear what they "
            f"hold. Say so by name or number, as in {option('columns', 'work=2')} for total works "
            f"or {option('columns', 'time=1,center=2,cv=3,work=4')} for one pull. For an engine's "
            f"output, pass {option('format')}."
        )

    def unit(self, column: int, kind: str | None) -> str | None:
        """The unit that a column is given, which an option of that kind must not contradict."""
        unit = name_and_unit(self.cells.names[column])[1] if self.cells.names else None
        if unit and kind and is_a_unit(unit):
            self.reading.check_unit(kind, unit, self.name)
        inline = [*self._inline.units[sum(self.cells.numeric[:column]) :], ""][0]
        if inline and kind and kind != "cv":  # the centre and the CV may differ in theirs
            self.reading.check_unit(kind, inline, self.name)
        return inline or unit or self.stated.units.get(column)

    def cv_scale(self, column: int | None) -> tuple[float, str]:
        """Of one column. The centre and the CV share a unit where only one of them names it."""
        columns = [column, *self.roles.get("center", []), *self.roles.get("cv", [])]
        units = (self.unit(each, "cv") for each in columns if each is not None)
        stated = next(filter(None, units), None)
        usual = "rad" if self.reading.is_angular else "nm"
        scale, unit = cv_scale(stated or self.reading.cv_unit("Table", usual))
        self.reading.lengths_in_nm &= scale == 1
        return scale, unit

    def energy_scale(self, column: int | None) -> tuple[float, bool]:
        stated = None if column is None else self.unit(column, "energy")
        given = self.reading.options.input_energy_unit
        if stated and not (is_unit_of(per_mole(stated), "kJ/mol") or is_unit_of(stated, "kT")):
            if not given:
                raise InputError(
                    f"{self.name}: {stated!r} is no energy. Pass {option('input_energy_unit')}."
                )
            stated = None
        if not stated and not given:
            stated = self._mentioned_unit()
        usual = "kJ/mol" if self.reading.temperature or self.is_pmx else "kT"
        return self.reading.energy_scale(stated or self.reading.energy_unit("Table", usual))

    def _mentioned_unit(self) -> str | None:
        mentioned = units_of_work(self.text, self.cells.titles, self.cells.names)
        if len(mentioned) > 1:
            both = " and ".join(mentioned)
            raise InputError(f"{self.name} mentions {both}. Pass {option('input_energy_unit')}.")
        for unit in mentioned:
            self.reading.note(f"{self.name} mentions {unit}, so energies were read in that.")
        return mentioned[0] if mentioned else None

    def _stated(self) -> Stated:
        text, inline = self.reading.options.columns, self._inline
        if text is None:
            return Stated()
        self.reading.applied.add("columns")
        if inline.columns:
            width = max(max(inline.columns) + 1, self.cells.width)
            stated = column_roles.from_option(text, self.cells.names, width, self.name)
            if not self.cells.names and stated.used <= inline.columns.keys():
                return stated.renumbered(inline.columns)
        return column_roles.from_option(text, self.cells.names, self.cells.width, self.name)

    def _roles(self) -> Roles:
        cells = self.cells
        roles = column_roles.from_header(cells.names[: cells.width])
        if self.reading.options.columns is not None:
            return self.stated.added_to(roles)
        if roles.keys() & {"work", "increment", "force", "cv", *SIDES}:
            return roles
        taken = {column for columns in roles.values() for column in columns}
        if cells.names and not cells.names[0]:  # an index, as pandas and R write it
            taken.add(0)
        free = [i for i, numeric in enumerate(cells.numeric) if numeric and i not in taken]
        if len(free) != 1 or ALONG_A_PULL & roles.keys():
            return {}
        if cells.names:
            self.reading.note(f"{self.name}: took {excerpt(cells.names[free[0]])} as the work.")
        return {**roles, "work": free}
