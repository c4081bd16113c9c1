version: 1
title: Scores of real WRF rain; one member stands in for the observations
steps:
  - verify_rain:
      experiments:
        fer-gep5: "data:wrf-precip/arw-fer-gep5_d01_2009123112_02400.grib"
        sch-gep2: "data:wrf-precip/arw-sch-gep2_d01_2009123112_02400.grib"
        tom-gep3: "data:wrf-precip/arw-tom-gep3_d01_2009123112_02400.grib"
      reference: "data:wrf-precip/arw-fer-gep1_d01_2009123112_02400.grib"
      output: scores
