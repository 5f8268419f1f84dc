// Package bench measures the inquest binary beside a baseline built on CometBFT's own decoder and verifier. It holds
// only benchmarks and a test of their inputs; docs/performance.md has the commands and the figures.
package bench
