// Package links owns what is known of the interfaces that the configuration names. An event only says
// which to look up again, so a late or lost one cannot leave a wrong state.
//
// The table has one lock, under which no other is taken. Most readers take none: they see the
// snapshot that was last published.
package links
