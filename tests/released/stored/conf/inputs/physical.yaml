defaults: [paper, _self_]

history: 3
physical: true
estimate_gaps: true
