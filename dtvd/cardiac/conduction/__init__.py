"""How a beat came about: its P wave, a pacemaker, the onset of its QRS, or a ventricular rhythm."""
