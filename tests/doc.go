// Package tests holds the end-to-end tests: real daemons in network
// namespaces, real packets, and other people's programs as readers and peers.
//
// The tests know the product only as a user does, by its command line, gNMI,
// the kernel's tables and what is on the wire. They need root. Each builds its
// own network with package lab, so they run in parallel, and each waits on
// conditions: a loaded machine makes them slower, never wrong.
//
// Most tests run the daemon as it ships. Those in which most happens at once run
// it with the race detector, if they have that themselves. A daemon that ends
// badly fails its test, and a failed test prints every daemon's log.
//
// The flag -lossless sets how long the tests of alternate marking watch traffic.
package tests
