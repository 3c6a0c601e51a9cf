// Package statedir owns the directory in which a daemon keeps what must outlive
// it.
//
// A file is replaced whole: written beside its old self, synced, renamed over
// it, and the directory synced. After a crash or on a full disk it is therefore
// the old file or the new. What must change together belongs in one file.
//
// The lock is a flock on the directory itself. The kernel releases it however
// the daemon ends, and a directory that is refused is not written to at all.
package statedir
