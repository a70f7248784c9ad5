#!/usr/bin/env bash
# Redoes the quick runs of docs/validation.md. Usage: validate.sh RANKS FOLDER [NAME_PATTERN]
set -euo pipefail
ranks=$1 folder=$2 pattern=${3:-.}

run() {
    [[ $1 =~ $pattern ]] || return 0
    mpiexec -n "$ranks" python -m "testcases.$2" "${@:3}" --out "$folder/$1" --overwrite
    dyncore plot "$folder/$1"
}

run wave_c24 baroclinic_wave --mesh C24L30 --length 10d
run resting_c24 resting_atmosphere --mesh C24L30 --dt 2400
run hill_c24 gaussian_hill --mesh C24L40 --output-every 5d
run gravity_wave gravity_wave
run solid_c12 solid_body_rotation --mesh C12L15
run solid_c24 solid_body_rotation --mesh C24L30
for n in 24 48; do
    run "imprinting_c$n" grid_imprinting --mesh "C${n}L30"
done
for mesh in 12L15 24L30 48L60; do
    run "deformational_c${mesh%L*}" deformational_flow --mesh "C$mesh" --set limit_tracers=false
    run "hadley_c${mesh%L*}" hadley_circulation --mesh "C$mesh" --set limit_tracers=false
done
dyncore table "$folder"/*/ > "$folder/results.csv"
echo "The figures of all these runs are in $folder/results.csv"
