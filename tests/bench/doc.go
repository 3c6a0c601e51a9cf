// Package bench measures vtpe beside other routers, or beside the kernel's own
// way of doing the same work. `make bench` runs it and prints one table.
//
// Each benchmark starts real daemons in a lab, does the work at full size and
// at a tenth of it, and fails unless the far end has seen all of that work. A
// missed target is a row in the table, never a failure. The two sides of a
// comparison take turns, so that they meet the same noise.
//
// The benchmarks count their own rounds, and are meant for -benchtime 1x.
// docs/performance.md has the methods and the figures.
package bench
