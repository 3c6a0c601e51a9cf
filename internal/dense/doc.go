// Package dense has the containers that hold routes by the million.
//
// Items lie in a [Slab] in the order that they came, never move, and are named by a
// 32-bit [Ref], so that they can refer to each other without pointers. A [Map] adds
// an index of eight bytes a slot. Go's own map scatters whole entries and copies
// them as it grows: at a million routes that was over a third of the daemon's time.
//
// The zero value of each container is empty and ready. None is safe for concurrent use.
package dense
