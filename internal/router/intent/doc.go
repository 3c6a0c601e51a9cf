// Package intent turns the YANG tree into the plain configuration of each component, and
// refuses a tree that is valid by the schema but cannot mean anything.
//
// It has no side effects, and the same tree gives the same result: lists are read in key order.
package intent
