"""The report's words and layout."""

from nearfar.analysis.pattern.level import FILE_LEVELS

# Heading, unit and format of each column.
MERITS = {
    "freq_ghz": ("Frequency", "GHz", "g"),
    "directivity_dbi": ("Directivity", "dBi", "z.2f"),
    **{key: (*words, "z.2f") for key, words in FILE_LEVELS.items()},
    "peak_theta_deg": ("Peak θ", "deg", ".1f"),
    "peak_phi_deg": ("Peak φ", "deg", ".0f"),
    "beamwidth_horizontal_deg": ("Width, hor.", "deg", ".1f"),
    "beamwidth_vertical_deg": ("Width, vert.", "deg", ".1f"),
    "side_lobe_db": ("Side lobe", "dB", "z.1f"),
    "cross_polar_db": ("Cross-polar", "dB", "z.1f"),
    "pattern_error_db": ("Pattern error", "dB", "z.0f"),
    "axial_ratio_db": ("Axial ratio", "dB", ".1f"),
    "snr_db": ("SNR", "dB", "z.0f"),
    "residual_db": ("Residual", "dB", "z.0f"),
    "radiated_power_w": ("Power", "W", ".4g"),
}
DIFFERENCES = {
    "freq_ghz": ("Frequency", "GHz", "g"),
    "max_error_db": ("Max error", "dB", "z.1f"),
    "rms_error_db": ("Rms error", "dB", "z.1f"),
    "max_magnitude_error_db": ("Magnitudes", "dB", "z.1f"),
    "scale_db": ("Scale", "dB", "+z.2f"),
    "phase_deg": ("Phase", "deg", "+z.1f"),
    "directivity_difference_db": ("Directivity", "dB", "+z.2f"),
    "beamwidth_horizontal_difference_deg": ("Width, hor.", "deg", "+z.2f"),
    "beamwidth_vertical_difference_deg": ("Width, vert.", "deg", "+z.2f"),
    "pointing_difference_deg": ("Pointing", "deg", ".2f"),
}
CAPTIONS = {
    "uv": "The far field over u and v",
    "cuts": "Cuts",
    "polar": "Polar cuts",
    "pattern_3d": "The pattern in three dimensions",
    "directivity": "The peak's level against frequency",
    "near_field": "The samples",
    "residual": "What the fitted currents leave of the samples",
    "uv_grid": "The directions of the samples",
    "modes": "The power of the spherical waves",
    "compensation": "With and without probe compensation",
    "theta_phi": "The far field over θ and φ",
    "compare_cuts": "Cuts against the reference",
    "compare_uv": "The error against the reference",
}

PAGE = """\
{% macro table(data) -%}
<div class="wide"><table class="numbers">
<thead><tr>
{%- for name, unit in data.headings %}<th scope="col">{{ name }}<small>{{ unit }}</small></th>{% endfor -%}
</tr></thead>
<tbody>{% for row in data.rows %}
<tr>{% for cell in row %}{% set lines = cell.split("\\n") %}<td>{{ lines[0] }}
{%- for line in lines[1:] %}<small>{{ line }}</small>{% endfor %}</td>{% endfor %}</tr>{% endfor %}
</tbody></table></div>
{%- endmacro -%}
<!doctype html>
<html lang="en-GB">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{{ title }}: far-field report{{ " (simulated)" if simulated else "" }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 66rem;
  margin: 2rem auto; padding: 0 1rem; }
h1, li, .facts td { overflow-wrap: anywhere; }
h1 { margin-bottom: 0; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
table { border-collapse: collapse; }
th, td { padding: 0.2rem 0.6rem; vertical-align: top; }
.facts th { text-align: left; padding-left: 0; font-weight: 600; }
.numbers { font-variant-numeric: tabular-nums; text-align: right; white-space: nowrap; font-size: 0.93em; }
.numbers th { white-space: normal; vertical-align: bottom; }
.numbers :is(td, th) { padding: 0.2rem 0.45rem; }
.numbers thead { border-bottom: 1px solid #888; }
.numbers tbody tr:nth-child(even) { background: #f3f5f7; }
.budget :is(td, th):is(:nth-child(-n + 2), :last-child) { text-align: left; }
.budget td:last-child { white-space: normal; }
.wide { overflow-x: auto; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: 0.6rem 1rem 0.6rem 2rem; }
.simulated { background: #e6f1fa; border-left: 4px solid #0072b2; padding: 0.6rem 1rem; }
small { display: block; font-weight: normal; }
small, figcaption, .note { color: #555; }
figure { margin: 2rem 0; text-align: center; break-inside: avoid; }
img { max-width: 100%; }
@media print { body { font-size: 9pt; margin: 0; } th, td { padding: 0.1rem 0.3rem; } }
</style>
</head>
<body>
<h1>{{ title }}</h1>
<p class="note">Far-field report, written {{ written }}</p>
{% if simulated %}<p class="simulated"><b>Simulated data.</b> These samples come from the simulated range.
No antenna was measured.</p>{% endif %}
<h2>Warnings</h2>
{% if warnings %}<ul class="warnings">{% for text in warnings %}<li>{{ text }}</li>{% endfor %}</ul>
{% else %}<p>None.</p>{% endif %}
<h2>Set-up</h2>
<table class="facts">{% for name, text in set_up %}
<tr><th scope="row">{{ name }}</th><td>{{ text }}</td></tr>{% endfor %}
</table>
<h2>Figures of merit</h2>
{{ table(merits) }}
<p class="note">Widths are between the half-power points, in the horizontal and vertical planes through the peak.
Side-lobe and cross-polar levels are the highest inside the valid region, relative to the peak, as is the
pattern error. {{ intervals }}</p>
<h2>Uncertainty</h2>
{% if budget %}<div class="budget">{{ table(budget) }}</div>
<p class="note">{{ budget.note }}</p>
{% else %}<p>None has been worked out for this pattern.</p>{% endif %}
{% if differences %}<h2>Against {{ names[1] }}</h2>
{{ table(differences) }}
<p class="note">Errors are inside both valid regions and relative to the reference's peak, once this result (A)
has been fitted to the reference (B) by the scale and phase shown. Differences are A less B.</p>{% endif %}
<h2>Figures at {{ frequency }}</h2>
{% for caption, picture in figures %}
<figure><img alt="{{ caption }}" src="data:image/png;base64,{{ picture }}">
<figcaption>{{ caption }}</figcaption></figure>{% endfor %}
<h2>Software</h2>
<p>{{ software }}</p>
</body>
</html>
"""
