// Package tests holds the end-to-end tests: real daemons in network
// namespaces, real packets, and other people's programs as readers and peers.
//
// The tests know the product only as a user does, by its command line, gNMI,
// the kernel's tables and what is on the wire. They need root. Each builds its
// own network with package lab, so they run in parallel, and each waits on
// conditions: a loaded machine makes them slower, never wrong.
//
// The daemon is built once, with the race detector if the tests have it, and a
// daemon that ends badly fails its test. A failed test prints every daemon's log.
//
// The flag -lossless sets how long the tests of alternate marking watch traffic.
package tests
