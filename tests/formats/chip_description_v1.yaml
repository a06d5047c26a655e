version: 1
extends: dynapse2
name: mini
cores: 2
neurons_per_core: 8
