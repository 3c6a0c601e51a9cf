// Package yang holds the YANG modules, the source of truth for vtpe's
// configuration and state. Packages gen and internal/model, and docs/paths.md,
// are generated from them, and the gNMI server reads them when it starts.
//
// Only what works is modelled. Where OpenConfig has a concept, the path, keys
// and identity names are OpenConfig's, and every config leaf is mirrored under
// state.
package yang

import "embed"

// Modules holds one file for each module, named after it.
//
//go:embed *.yang
var Modules embed.FS
