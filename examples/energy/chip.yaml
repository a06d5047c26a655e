# Two tiles of two cores. The costs are round numbers, not those of any real chip.
architecture:
  name: two_tiles
  attributes:
    width: 2
    height: 1
    latency_sync: 100.0e-9
  tile:
    - name: tile[0..1]
      attributes:
        energy_east_hop: 3.0e-12
        latency_east_hop: 2.0e-9
        energy_west_hop: 4.0e-12
        latency_west_hop: 2.0e-9
        energy_north_hop: 5.0e-12
        latency_north_hop: 3.0e-9
        energy_south_hop: 5.0e-12
        latency_south_hop: 3.0e-9
      core:
        - name: core[0..1]
          attributes:
            buffer_position: soma
            max_neurons_supported: 64
          axon_in:
            - name: receiver
              attributes:
                energy_message_in: 10.0e-12
                latency_message_in: 5.0e-9
          synapse:
            - name: weights
              attributes:
                model: current_based
                energy_process_spike: 20.0e-12
                latency_process_spike: 4.0e-9
          dendrite:
            - name: sum
              attributes:
                model: accumulator
                energy_update: 1.0e-12
                latency_update: 1.0e-9
          soma:
            - name: lif
              attributes:
                model: leaky_integrate_fire
                energy_access_neuron: 30.0e-12
                latency_access_neuron: 6.0e-9
                energy_update_neuron: 15.0e-12
                latency_update_neuron: 3.0e-9
                energy_spike_out: 50.0e-12
                latency_spike_out: 20.0e-9
            - name: input[0..7]
              attributes:
                model: input
                energy_access_neuron: 0.0
                latency_access_neuron: 0.0
                energy_update_neuron: 0.0
                latency_update_neuron: 0.0
                energy_spike_out: 0.0
                latency_spike_out: 0.0
          axon_out:
            - name: sender
              attributes:
                energy_message_out: 100.0e-12
                latency_message_out: 8.0e-9
