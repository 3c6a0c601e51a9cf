// Package text puts state on a terminal: tables, units, the order of names, and
// the redrawing of --watch.
//
// Names come from operators and from other routers. Whatever this package
// writes has passed through [Safe], so none of them can move the cursor, set a
// title or begin a line of its own.
package text
