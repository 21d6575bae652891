"""What all the widgets share: their look, their status line and their handling of errors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any, Concatenate, ParamSpec, Self

import ipywidgets as ipw
import traitlets

from ._background import UPDATING, Background, Job
from ._svg import Drawing, Size

P = ParamSpec("P")

_STYLE = """<style>
.ccagfa svg {display: block; width: 100%; height: auto; background: white}
[data-jp-theme-light=false] .ccagfa svg {filter: invert(0.933) hue-rotate(180deg)}
.ccagfa .widget-html-content {line-height: 1.35; min-width: 0}
.ccagfa .ccagfa-hover:hover {fill: rgba(140, 140, 140, 0.25)}
.ccagfa .widget-toggle-buttons > div {display: flex; flex-wrap: nowrap}
.ccagfa .widget-toggle-buttons .widget-toggle-button {margin-top: 0; margin-bottom: 0}
.ccagfa .ccagfa-status {height: 2.8em; overflow-y: auto; overflow-wrap: anywhere}
.ccagfa .ccagfa-error {color: var(--jp-error-color1, #c62828); font-weight: 600}
.ccagfa .ccagfa-note {color: var(--jp-warn-color0, #b45309)}
.ccagfa .ccagfa-status a {color: var(--jp-content-link-color, #0072b2); text-decoration: underline}
.ccagfa .widget-tab > .lm-TabBar .lm-TabBar-tab {flex: 0 1 200px}
.ccagfa .widget-tab > .widget-tab-contents {padding: 6px}
.ccagfa pre {margin: 0; padding: 6px 10px; min-height: 8.2em; box-sizing: content-box;
  overflow-x: auto; user-select: all; font-size: 12px; line-height: 1.35;
  background: rgba(140, 140, 140, 0.1)}
</style>"""
SNUG = {"description_width": "initial"}
_NONE = ("none", object())  # selection controls cannot hold None
NO_OPTIONS = (_NONE,)


class Picture(ipw.HTML):
    """A place for a drawing. Those in a row share its width in proportion to their own."""

    def __init__(self, name: str, width: int, height: int = 250) -> None:
        super().__init__(layout={"flex": f"{width} 1 0px", "min_width": "0", "height": "auto"})
        self.add_class(f"ccagfa-{name}")
        self.width, self.height = width, height

    def draw(self, chart: Callable[Concatenate[Size, P], str], *a: P.args, **k: P.kwargs) -> None:
        self.value = chart((self.width, self.height), *a, **k)

    def say(self, message: str, title: str = "") -> None:
        drawing = Drawing((self.width, self.height), title)
        self.value = drawing.notice(message) if message else drawing.markup()


def row(*children: ipw.Widget) -> ipw.HBox:
    """Controls side by side, which wrap in a narrow window."""
    layout = {"flex_flow": "row wrap", "align_items": "center", "grid_gap": "2px 10px"}
    return ipw.HBox(children, layout=layout)


def button(text: str, tooltip: str, action: Callable[[], object]) -> ipw.Button:
    control = ipw.Button(description=text, tooltip=tooltip, layout={"width": "auto"})
    control.on_click(lambda _: action())
    return control


class Panel(ipw.VBox):
    """A widget whose controls mirror its traits, and which shows errors instead of raising."""

    error = traitlets.Unicode(read_only=True)

    def __init__(self) -> None:
        super().__init__(layout={"width": "100%", "max_width": "1040px"})
        for name in ("ccagfa", "tex2jax_ignore", "mathjax_ignore"):  # names are never typeset
            self.add_class(name)
        self.add_class(f"ccagfa-{type(self).__name__}")
        self._style = ipw.HTML(_STYLE, layout={"display": "none"})
        self._status = ipw.HTML()
        self._mirroring = False

    def __setattr__(self, name: str, value: Any) -> None:
        with UPDATING:  # so that no background job gets between a trait and its observers
            super().__setattr__(name, value)

    def _lay_out(self, *rows: ipw.Widget) -> None:
        self.children = (self._style, *rows)

    def _say(self, message: str, notes: tuple[str, ...] = (), link: str = "") -> None:
        """Fill the status line, and clear the error. Only `link` is HTML."""
        self.set_trait("error", "")
        warnings = "".join(f' <span class="ccagfa-note">⚠ {escape(note)}</span>' for note in notes)
        self._status.value = f'<div class="ccagfa-status">{escape(message)}{link}{warnings}</div>'

    def _fail(self, error: Exception) -> None:
        expected = isinstance(error, ValueError | OSError | traitlets.TraitError) and str(error)
        self.set_trait("error", str(error) if expected else f"{type(error).__name__}: {error}")
        self._status.value = (
            f'<div class="ccagfa-status ccagfa-error" role="alert">{escape(self.error)}</div>'
        )

    @contextmanager
    def _updating(self) -> Iterator[None]:
        with UPDATING:
            try:
                yield
            except Exception as error:
                self._fail(error)

    def _on(self, names: str, action: Callable[[], object], of: "Panel | None" = None) -> None:
        """Run `action` when one of these traits changes, here or in another panel."""

        def observer(_: object) -> None:
            with self._updating():
                action()

        (of or self).observe(observer, names.split())

    def _bind(
        self, name: str, control: ipw.Widget, snap: Callable[[Any], Any] | None = None
    ) -> Any:
        """Tie a control to a trait, and return it. `snap` gives its position for any value."""

        def from_control(change: traitlets.Bunch) -> None:
            with self._updating():
                if self._mirroring:
                    return
                try:
                    setattr(self, name, None if change.new is _NONE[1] else change.new)
                finally:
                    to_control()  # a value that the trait refused must not stay on show

        def to_control() -> None:
            value = getattr(self, name)
            self._select(control, snap(value) if snap else value)

        control.add_class(f"ccagfa-set-{name}")
        control.observe(from_control, "value")
        self._on(name, to_control)
        to_control()
        return control

    def _offer(self, control: ipw.Widget, values: Iterable[Any], chosen: Any) -> None:
        """Give a selection control these options, in which None reads "none"."""
        options = tuple(_NONE if v is None else (str(v), v) for v in values) or (_NONE,)
        with control.hold_sync():
            if options != tuple(control.options):
                self._mirror(control, options=options)
            control.disabled = len(options) < 2
            self._select(control, chosen)

    def _select(self, control: ipw.Widget, value: Any) -> None:
        if value is not None:
            self._mirror(control, value=value)
        elif _NONE in control.options:
            self._mirror(control, value=_NONE[1])

    def _sort_box(self) -> ipw.Checkbox:
        box = ipw.Checkbox(
            description="Sort groups",
            tooltip="Put groups that use the same factors next to each other",
            indent=False,
            layout={"width": "auto"},
        )
        return self._bind("sort_groups", box)

    def _mirror(self, control: ipw.Widget, **values: object) -> None:
        """Change a control without taking that for the user's doing, in one message."""
        with UPDATING, control.hold_sync():
            before, self._mirroring = self._mirroring, True
            try:
                for name, value in values.items():
                    setattr(control, name, value)
            finally:
                self._mirroring = before

    def close(self) -> None:
        """Stop any work, and release the widget and all its parts."""
        for child in self.children:
            _close_tree(child)
        self.layout.close()
        super().close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: display it in a running notebook>"


class WorkingPanel(Panel):
    """A panel that fits in the background."""

    running = traitlets.Bool(False, read_only=True)

    def __init__(self) -> None:
        self._background = Background(self._work_failed)
        super().__init__()

    def wait(self, timeout: float | None = None) -> Self:
        """Block until fitting has ended, for at most `timeout` seconds; return the widget."""
        self._background.wait(timeout)
        return self

    def close(self) -> None:
        self._background.cancel()
        super().close()

    def _start(self, work: Callable[[Job], None]) -> None:
        self.set_trait("running", True)
        self._background.start(work)

    def _stop(self) -> None:
        self._background.cancel()
        self.set_trait("running", False)

    def _work_failed(self, error: Exception) -> None:
        self.set_trait("running", False)
        self._fail(error)


def _close_tree(widget: ipw.Widget) -> None:
    if not isinstance(widget, Panel):
        parts = (getattr(widget, name, None) for name in ("layout", "style"))
        for part in (*getattr(widget, "children", ()), *filter(None, parts)):
            _close_tree(part)
    widget.close()
