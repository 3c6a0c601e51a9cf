// Package document reads JSON and YAML, as people and tools save them, into one
// small tree that remembers lines.
//
// It does not interpret scalars: 1.10, 010 and yes stay the text that was
// written, because only the schema knows whether that is an AS number, a name or
// a mistake. Members stay in order, duplicates included, for the reader to
// refuse by path. No error repeats the input, which may hold a secret.
package document
