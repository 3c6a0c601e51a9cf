// Package journal keeps a map of strings in one file of the state directory,
// where changes are many and must be durable before others hear of them.
//
// A change costs no I/O until [Journal.Sync], which appends all changes since the
// last as one batch. The file is rewritten only when most of it has become history.
//
//	set 300000 vrf red
//	delete 300001
//	commit 6f1d03a2
//
// A batch ends with its CRC-32. A crash can leave the last one unfinished. That
// is dropped, since nobody has heard of it. Any other damage is refused.
package journal
