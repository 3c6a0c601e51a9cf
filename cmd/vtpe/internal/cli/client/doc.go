// Package client reads a daemon's state over gNMI, for the command line.
//
// Every read is a Subscribe in mode ONCE. The daemon then sends one list entry
// at a time, so no table is too large for a message, and neither end holds a
// whole response. Errors are worded for the person at the terminal: each names
// the cause and the flag that fixes it.
//
// A daemon on this host needs no certificate to be trusted, since the kernel
// can say whose process is at the other end of the connection (trust.go).
package client
