"""What the prompt says first."""

print(f"""{lab}
Ready: RE, db, robot, vna, live, lab, the plans (metres and radians) and the plot_ functions. Try

    RE(planar_scan(vna, robot, size=0.08, distance=0.06))
    plot_cuts(lab.transform("last"))
""")
