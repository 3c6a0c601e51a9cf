// Package problems finds what the host has that stops customers' traffic, and that the daemon can
// neither mend nor work around. It only reads, so the same code serves a running daemon and one that
// has yet to start.
//
// An inspection reads what most subjects need into a survey (survey.go), and gives that to the function
// of each subject, which has a file of its own. To add a kind, write such a function, have it call
// survey.report, and list it in subjects. The manual lists the kinds, in docs/hosts.md.
//
// An Inspector repeats that for the daemon, logs what comes and goes, and publishes the list.
package problems
