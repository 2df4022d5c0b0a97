"""The controls that the views share. All text goes through labels, which never read it as markup."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nicegui import run, ui

from nearfar.analysis.core import figure_options
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import NearfarError
from nearfar.analysis.core.findings import worded
from nearfar.analysis.core.settings import DECLARED
from nearfar.devices.motion.machine import Machine
from nearfar.plans.kinds import CHOOSERS, KINDS
from nearfar.web import drawing, scene
from nearfar.web.fields import BadFields, Field, read_fields
from nearfar.web.guard import LARGEST_UPLOAD
from nearfar.web.station import Station


@contextmanager
def panel(title: str = "", classes: str = "") -> Iterator[ui.element]:
    """Gives the title's line, to which controls may be added."""
    with box(f"panel {classes}"):
        with box("line") as line:
            ui.label(title).classes("heading grow")
        line.set_visibility(bool(title))
        yield line


@contextmanager
def dialog(width: int) -> Iterator[ui.dialog]:
    """A card so many pixels wide. It is seamless, because a backdrop would cover Stop."""
    with ui.dialog().props("seamless") as made, ui.card().style(f"width: {width}px; max-width: 90vw"):
        yield made


def box(classes: str, style: str = "") -> ui.element:
    return ui.element().classes(classes).style(style)


def button(text: str, action: Callable[[], Any], icon: str | None = None, main: bool = False) -> ui.button:
    """Bad input from the action is shown, not raised."""

    def act() -> Any:
        with telling():
            return action()

    return ui.button(text, icon=icon, on_click=act).props(
        f"no-caps no-wrap {'unelevated' if main else 'outline'} padding='4px 12px'"
    )


@contextmanager
def telling() -> Iterator[None]:
    try:
        yield
    except NearfarError as fault:
        ui.notify(sentence(str(fault)), type="negative", multi_line=True)


LABELS = {
    p.name: p.label
    for kind in (KINDS | CHOOSERS).values()
    for p in kind.parameters
    if p.name != "polarisation"
}
LABELS |= {name: setting.label for name, setting in (figure_options.DECLARED | DECLARED).items()} | {
    "skip": "If unreachable: Leave out"
}


def field_name(keyword: str, value: str) -> str:
    """The field for a Python keyword, with its value if it has one."""
    label = LABELS.get(keyword, keyword.replace("_", " ").capitalize())
    return f"“{label}: {value}”" if value not in ("", "True") else f"“{label}”"


def sentence(text: str) -> str:
    """In the page's words, and with a capital unless it begins with a file's name or a key."""
    text = worded(text, field_name)
    first = text.partition(" ")[0].rstrip(":")
    return text[:1].upper() + text[1:] if first.isalpha() else text


def readout(title: str) -> ui.label:
    with box("min-w-0"):
        ui.label(title).classes("faint whitespace-nowrap")
        return ui.label("-").classes("number").props(f'aria-label="{title}"')


def upload_button(text: str, receive: Callable[..., Any], multiple: bool = False) -> ui.button:
    """`receive` gets the files that were chosen."""

    async def arrived(event: Any) -> None:
        picker.reset()
        with telling():
            await receive(event.files)

    def refused() -> None:
        ui.notify(f"An upload may hold {LARGEST_UPLOAD // 10**6} MB at most", type="negative")

    picker = ui.upload(
        multiple=multiple,
        auto_upload=True,
        max_total_size=LARGEST_UPLOAD,
        on_multi_upload=arrived,
        on_rejected=refused,
    ).style("display: none")
    # This runs in the browser, which wants a real click.
    opener = f"() => getElement({picker.id}).$refs.qRef.pickFiles()"
    return button(text, lambda: None, "upload").on("click", js_handler=opener)


class Changes:
    """Says whether something differs from the last time, so that only news is sent to the browser."""

    def __init__(self) -> None:
        self._seen: dict[str, Any] = {}

    def __call__(self, name: str, *value: Any) -> bool:
        changed, self._seen[name] = self._seen.get(name) != value, value
        return changed


class Form:
    """Inputs for fields, whose text lives in `texts`."""

    def __init__(self, texts: dict[str, str] | None = None) -> None:
        self.texts = {} if texts is None else texts
        self.inputs: dict[str, Any] = {}
        self._fields: dict[str, Field] = {}

    def add(self, fields: Iterable[Field], across: int = 3) -> None:
        with box("fields", f"--across: {across}"):
            for field in fields:
                self._fields[field.key], self.inputs[field.key] = field, self._input(field)

    def read(self) -> dict[str, Any]:
        """The values. What is wrong is shown beside its field, and raised."""
        try:
            values = read_fields(self._fields.values(), self.texts)
        except BadFields as fault:
            self.explain(fault.problems)
            raise
        self.explain({})
        return values

    def explain(self, problems: Mapping[str, str]) -> None:
        for key, control in self.inputs.items():
            control.error = sentence(problems[key]) if key in problems else None

    def explain_outcome(self, outcome: object, notes: "Notes") -> None:
        """Mark the fields that work on the form has refused, if any, and put its failure into the notes."""
        self.explain(outcome.problems if isinstance(outcome, BadFields) else {})
        if isinstance(outcome, Exception):
            notes.show(bad=["Correct the marked fields." if isinstance(outcome, BadFields) else str(outcome)])

    def fill(self, texts: Mapping[str, str]) -> None:
        self.texts.update(texts)
        self.follow()
        self.explain({})

    def follow(self) -> None:
        """Show what another tab has typed."""
        for key, control in self.inputs.items():
            if control.value != self.texts[key]:
                control.value = self.texts[key]

    def _input(self, field: Field) -> Any:
        label = f"{field.label} ({field.unit})" if field.unit else field.label
        given: dict[str, Any] = {
            "label": label,
            "value": self.texts.setdefault(field.key, field.default),
            "on_change": lambda event: self.texts.update({field.key: str(event.value or "")}),
            "validation": {},
        }
        if field.choices is not None:
            control: Any = ui.select(dict(field.choices), **given).props("options-dense")
        else:
            control = ui.input(placeholder=field.blank, **given).props("spellcheck=false autocomplete=off")
        if field.help:
            control.props["title"] = field.help
        return control.without_auto_validation().props(
            "dense outlined stack-label hide-bottom-space no-error-icon"
        )


class Notes:
    """A list of sentences, each of a kind: good, warning or bad."""

    def __init__(self, classes: str = "") -> None:
        self._box, self._changed = box(f"stack {classes}", "gap: 6px"), Changes()

    def show(self, **kinds: Iterable[str]) -> None:
        notes = [(kind, text) for kind, texts in kinds.items() for text in texts if text]
        if self._changed("notes", notes):
            self._box.set_visibility(bool(notes))
            with self._box.clear():
                for kind, text in notes:
                    ui.label(sentence(text)).classes(f"note {kind}")


def plot(text: str = "") -> ui.plotly:
    return ui.plotly(drawing.blank(text)).classes("plot")


class CellView:
    """The 3-D view, in a panel of its own."""

    def __init__(self, station: Station, classes: str = "") -> None:
        self._station, self._changed = station, Changes()
        noun = station.lab.robot.machine.noun
        with panel("Cell", classes) as line:
            with line:
                self._close = ui.toggle({False: f"Whole {noun}", True: "Close up"}, value=False)
                self._close.props(
                    "dense no-caps unelevated size=12px padding='0 8px' toggle-color=blue-grey-8"
                )
            self._plot = plot(f"Waiting for the {noun}")

    async def show(
        self, machine: Machine, subject: object, scan: Callable[[], dict[str, Real]] = dict
    ) -> None:
        """Draw anew for a new `subject`, with the positions that `scan` gives; otherwise move only the machine."""
        if (state := self._station.state) is None:
            return
        moved, close = self._changed("joints", state.joints.round(4).tolist()), bool(self._close.value)
        named = state.joints[: len(machine.axes)].round(4).tolist()  # these move more than the machine's skin
        if self._changed("scene", subject, close, self._station.tasks_done, named):
            self._plot.update_figure(
                await run.io_bound(lambda: scene.cell_figure(machine, state.joints, close=close, **scan()))
            )
        elif moved:
            self._plot.run_plot_method("restyle", scene.machine_update(machine, state.joints), [0])


class ClearCellDialog:
    """Asks whether the cell is clear before a real arm's first move."""

    def __init__(self, station: Station) -> None:
        self._station = station
        with dialog(384) as self._dialog:
            ui.label(f"The real {station.lab.robot.machine.noun} is about to move").classes("text-lg warning")
            ui.label("Is the cell clear of people, and of anything that range.toml does not describe?")
            with box("line self-end"):
                button("Cancel", lambda: self._dialog.submit(False))
                button("The cell is clear", lambda: self._dialog.submit(True), main=True)

    async def then(self, command: Callable[[], Any]) -> None:
        if not self._station.cleared and await self._dialog:
            self._station.cleared = True
        if self._station.cleared:
            with telling():
                command()
