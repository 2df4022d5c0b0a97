"""What the prompt says first."""

print(f"""{lab}
Ready: RE, db, robot, vna, live, lab, the plans (metres and radians) and the plot_ functions,
and the magics %wa, %mov, %movr and %ct. Try

    RE(measure(vna, robot, cone=np.radians(40)))
    plot_cuts(lab.transform("last"))
""")
if _kept := {key: value for key, value in RE.md.items() if key != "versions"}:
    print(f"Every run will record this, from RE.md: {_kept}\n")
