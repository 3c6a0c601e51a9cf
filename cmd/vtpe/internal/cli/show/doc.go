// Package show is the tables of `vtpe show`: for each, which rows pass the
// filters, and which columns say the most about them. Package state reads the
// rows, and with --json they are written as it gives them.
package show
