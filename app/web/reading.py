"""The dialog that says how to read an uploaded file."""

from collections.abc import Callable, Mapping

from nicegui import run, ui

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.options import DECLARED, typed_options
from nearfar.web.fields import BadFields, declared_field, read_declared
from nearfar.web.library import Entry, Files, Library
from nearfar.web.widgets import Form, Notes, box, button, dialog

READING = [declared_field(name, setting, "from the file") for name, setting in DECLARED.items()]


class ReadingDialog:
    """Opens by itself for a file that leaves something unsaid. `read` gets each upload that has been read."""

    def __init__(self, library: Library, read: Callable[[Entry], None]) -> None:
        self._library, self._read = library, read
        self._files: Files = {}
        self._earlier: Entry | None = None
        with dialog(720) as self._dialog:
            self._title, self._question, self._form = ui.label().classes("text-lg"), Notes(), Form()
            with box("w-full"):
                self._form.add(READING, 4)
            with box("line self-end"):
                button("Cancel", self._dialog.close)
                button("Read", self._try, main=True)

    async def begin(self, files: Files) -> None:
        """Each upload starts with no options: another file's answers would be silently wrong for it."""
        self._prepare(files, {}, None)
        await self._try()

    async def change(self, upload: Entry) -> None:
        """Show how an upload was read, so that it can be read again."""
        self._prepare(await run.io_bound(self._library.files_of, upload), upload.reading or {}, upload)
        self._dialog.open()

    def _prepare(self, files: Files, texts: Mapping[str, str], earlier: Entry | None) -> None:
        self._files, self._earlier = files, earlier
        self._title.text = f"How to read {next(iter(files), 'this file')}"
        self._question.show()
        self._form.fill({field.key: texts.get(field.key, "") for field in READING})

    async def _try(self) -> None:
        texts = dict(self._form.texts)
        try:
            read_declared(READING, texts, typed_options)
            entry = await run.io_bound(self._library.add, self._files, texts, self._earlier)
        except InputError as fault:
            self._form.explain(fault.problems if isinstance(fault, BadFields) else {})
            self._question.show(warning=[] if isinstance(fault, BadFields) else [str(fault)])
            self._dialog.open()
        else:
            self._files = {}
            self._dialog.close()
            self._read(entry)
