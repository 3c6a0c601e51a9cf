// Package release checks today's code against the released version, which it builds from git history.
//
// What the release offered must still be there: gNMI paths, commands, flags, metrics, --json fields and
// exported Go names. Its state directory must open whole, an upgrade from it must lose nothing, and its
// daemons must forward and measure exactly beside today's.
//
// A copy of the repository that lacks the released commit skips these tests, in CI too.
package release
