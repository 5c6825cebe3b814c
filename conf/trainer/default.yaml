# Add any other argument with `+`, as in `+trainer.max_steps=500`. One that would have no effect is refused.
accelerator: auto # Where to train, such as `cpu` or `gpu`. On a Mac, `auto` is the CPU.
devices: 1 # The number of devices, or a list of them. Each job of a sweep has one.
strategy: auto # Lightning's strategy, such as `ddp`.
precision: auto # `32-true`, `64-true` or `bf16-mixed`. `auto` is `bf16-mixed` on a CPU with AVX-512 bfloat16, and otherwise `32-true`.
max_epochs: 200 # The most epochs of each cycle. Early stopping normally ends it sooner.
