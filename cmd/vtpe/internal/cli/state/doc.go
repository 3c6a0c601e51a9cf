// Package state reads a daemon's model into the values that the commands print.
//
// The JSON names of these types are the output of --json, and so a promise.
// Where the model has a name it is the model's, and units are the model's too.
// A nil pointer is a value that is not known, and is left out; a list is never nil.
//
// Each reader passes on as keys what it can of its filter, so that the daemon
// sends no more than is asked for, and returns its results in natural order.
package state
