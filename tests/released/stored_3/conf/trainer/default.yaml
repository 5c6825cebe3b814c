# Arguments of Lightning's Trainer.
accelerator: auto
devices: 1
strategy: auto
precision: auto # bf16-mixed on a CPU with AVX-512 bfloat16, else 32-true; or 64-true
max_epochs: 200 # for each cycle; early stopping normally ends it
