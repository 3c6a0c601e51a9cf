// Package schema turns the embedded YANG modules into the one tree that drives
// the server: what a path means, how a value is spelled, what is mandatory,
// unique, referenced or secret.
//
// It understands the part of YANG that the modules use and refuses the rest, so
// a module cannot state a rule that the server would silently fail to enforce.
//
// A value is a uint64, int64, bool, string or *[Enum], and that of a leaf-list
// an []any of those. Values are canonical: equal things compare equal.
package schema
