"""The page's colours and style sheet."""

GROUND, PANEL, RULE = "#0d1218", "#151c25", "#2a3542"
INK, FAINT = "#dfe7ef", "#93a3b5"
BLUE, ORANGE, GREEN, PURPLE, RED = "#4db2ec", "#f2a541", "#4ecb94", "#b792f0", "#f25c54"
FONT = "Roboto, system-ui, sans-serif"
ICON = (
    f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="6" fill="{GROUND}"/>'
    f'<path d="M16 28C6 14 10 4 16 4s10 10 0 24" fill="{BLUE}"/></svg>'
)
CSS = f"""
body.body--dark {{ background: {GROUND}; color: {INK}; font-size: 13px; }}
.nicegui-content {{ padding: 8px; gap: 0; }}
.q-header {{ background: {PANEL}; border-bottom: 1px solid {RULE}; height: 52px; padding: 0 8px 0 16px; }}
.brand {{ font-size: 20px; font-weight: 300; letter-spacing: .06em; }}
.stop {{ width: 120px; height: 40px; font-size: 17px; font-weight: 700; letter-spacing: .08em; flex: none; }}
.view {{ display: grid; gap: 8px; width: 100%; height: calc(100vh - 68px); min-height: 600px; }}
.view > *, .tiles > * {{ min-width: 0; min-height: 0; }}
.stack {{ display: flex; flex-direction: column; gap: 8px; min-height: 0; }}
.tiles {{ display: grid; gap: 8px; flex: 1; min-height: 0; grid-auto-rows: minmax(0, 1fr); }}
.panel {{ display: flex; flex-direction: column; gap: 8px; padding: 10px 12px; min-height: 0;
    background: {PANEL}; border: 1px solid {RULE}; border-radius: 6px; }}
.scroll {{ overflow-y: auto; overflow-x: hidden; scrollbar-width: thin; scrollbar-color: {RULE} transparent; }}
.scroll > * {{ flex-shrink: 0; }}
.runs {{ flex: 1 1 0; min-height: 190px; }}
.findings {{ flex: 0 1 auto; }}
.more {{ margin: -4px 0 -6px; }} .more .q-item {{ min-height: 22px; padding: 0; }}
.heading {{ font-size: 11px; font-weight: 500; letter-spacing: .09em; text-transform: uppercase; color: {FAINT}; }}
.faint {{ color: {FAINT}; font-size: 12px; }}
.prose {{ overflow-wrap: anywhere; line-height: 1.35; }}
.line {{ display: flex; align-items: center; gap: 8px; }}
.fields {{ display: grid; gap: 8px; grid-template-columns: repeat(var(--across, 3), minmax(0, 1fr));
    align-items: start; }}
.plot {{ flex: 1; min-height: 0; width: 100%; overflow: hidden; }}
.number {{ font-size: 20px; line-height: 1.25; font-variant-numeric: tabular-nums; white-space: nowrap; }}
.chip {{ padding: 2px 8px; border: 1px solid; border-radius: 4px; font-size: 11px; font-weight: 500;
    letter-spacing: .06em; text-transform: uppercase; white-space: nowrap; }}
.note {{ border-left: 2px solid; padding-left: 8px; overflow-wrap: anywhere; line-height: 1.35; }}
.good {{ border-color: {GREEN}; }} .warning {{ color: {ORANGE}; }} .bad {{ color: {RED}; }} .calm {{ color: {BLUE}; }}
.entry {{ padding: 6px 8px; border-radius: 4px; cursor: pointer; border-left: 2px solid transparent; }}
.entry:hover, .entry.chosen {{ background: #1e2a38; }} .entry.chosen {{ border-color: {BLUE}; }}
.q-field {{ font-size: 13px; }} .q-field--outlined .q-field__control {{ padding: 0 8px; }}
.q-field--dark .q-field__control:before {{ border-color: #3a4858; }}
.q-field--dense .q-field__label {{ font-size: 14px; }}
.q-field__bottom {{ padding: 3px 2px 0; }}
.q-select .q-field__native span {{ white-space: nowrap; overflow: hidden; text-overflow: ellipsis; }}
@layer overrides {{
    .q-btn.bg-primary {{ color: {GROUND} !important; }} .q-btn.disabled {{ opacity: .3 !important; }}
    .q-field__append {{ padding-left: 0 !important; }}
}}
.q-dark, .q-table__card {{ background: {PANEL}; box-shadow: none; }}
.q-menu, .q-dialog .q-card {{ background: #1e2a38; border: 1px solid #56687c; box-shadow: 0 8px 40px black; }}
.q-table th {{ color: {FAINT}; position: sticky; top: 0; background: {PANEL}; z-index: 1; white-space: pre-line; }}
.q-table td {{ font-variant-numeric: tabular-nums; }}
"""
