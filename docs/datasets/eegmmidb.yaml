# Imagined left or right fist (Schalk et al. 2004, PhysioNet; ODC-By).
# A subfolder a subject, EDF+ files, labels in their annotations.
data: ${AUTOTRANSFER_TEST_DATA}/recordings/eegmmidb
events: {T1: left, T2: right}
window: [0.5, 3.5]
band: [8, 30] # unfiltered, eye movements give the class away
resample: 80
