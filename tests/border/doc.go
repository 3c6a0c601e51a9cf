// Package border tests automatic inter-AS option A end to end: real daemons in network namespaces,
// against each other, against lldpd, and against a scripted neighbor that breaks the rules.
package border
