// Package tree holds configuration as a tree that follows the schema.
//
// A finished tree never changes, so readers need no lock. An edit copies the
// nodes on its way down and shares the rest; the copies belong to the editor,
// who changes them in place until [Finish] checks and seals them. All that is
// costly (validation, the JSON for the disk, the structs for the router) is done
// once for a node and skipped while it stays sealed, so the cost of a Set
// is proportional to the change and not to the tree.
//
// A tree holds only what was written. Defaults are supplied when it is read.
// Editing, finishing and binding are for one goroutine at a time.
package tree
