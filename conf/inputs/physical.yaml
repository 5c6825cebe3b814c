# A shorter history, with physical features.
defaults: [paper, _self_]

history: 3
physical: true
memory: 150
estimate_gaps: true
