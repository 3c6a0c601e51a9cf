package server

import "slices"

// Watched reports whether any subscriber would hear of a Mark for the Source
// with that path. The owner of a very busy list asks before it spells out keys.
// It asks after the change, since a subscriber reads only once it is watching.
func (c *Changes) Watched(sourcePath string) bool {
	if c.watching.Load() == 0 {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for w := range c.watchers {
		if slices.Contains(w.paths, sourcePath) {
			return true
		}
	}
	return false
}
