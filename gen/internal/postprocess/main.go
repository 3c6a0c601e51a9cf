// Command postprocess makes ygot's output the same on every run and every machine, and cheap to link in.
//
// ygot names itself by where its source lies, and embeds a schema that lists the augments of a
// node in the order of a map.
//
// ygot also unpacks that schema as the program starts, though the daemon never reads it. Here
// that is put off until something is validated or unmarshalled.
package main

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"go/format"
	"log"
	"os"
	"regexp"
	"slices"
	"strings"
)

var (
	generatorPath = regexp.MustCompile(`\S*/genutil/names\.go`)
	schemaLiteral = regexp.MustCompile(`ySchema = \[\]byte\{([^}]*)\}`)
	notHex        = regexp.MustCompile(`0x|[,\s]`)
)

func main() {
	if err := postprocess(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func postprocess(path string) error {
	source, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	// ygot's output is not yet formatted, and unpackLazily goes by its text.
	if source, err = format.Source(generatorPath.ReplaceAll(source, []byte("ygot"))); err != nil {
		return err
	}
	if source, err = unpackLazily(source); err != nil {
		return err
	}
	source = keepNumbers(source)
	at := schemaLiteral.FindSubmatchIndex(source)
	if at == nil {
		return errors.New("no embedded schema")
	}
	schema, err := decode(source[at[2]:at[3]])
	if err != nil {
		return err
	}
	sortAugments(schema)
	literal, err := encode(schema)
	if err != nil {
		return err
	}
	if source, err = format.Source(slices.Concat(source[:at[2]], literal, source[at[3]:])); err != nil {
		return err
	}
	return os.WriteFile(path, source, 0o644)
}

// identityOrder lists identities in the order of their release, where that is not the alphabet's.
var identityOrder = map[string][]string{
	"VtpeNetworkInstance_INSTALL_PROTOCOL_TYPE": {"BGP", "DIRECTLY_CONNECTED", "STATIC", "LOCAL_AGGREGATE"},
}

// keepNumbers undoes ygot's numbering by the alphabet, by which a new identity changes the values of constants.
func keepNumbers(source []byte) []byte {
	for base, names := range identityOrder {
		for i, name := range names {
			number := fmt.Appendf(nil, "${1}%d${2}", i+1)
			constant := regexp.MustCompile(`(\t` + base + "_" + name + ` E_\w+ = )\d+(\n)`)
			entry := regexp.MustCompile(`("E_` + base + `": \{\n(?:\t\t.*\n)*?\t\t)\d+(: \{Name: "` + name + `")`)
			source = entry.ReplaceAll(constant.ReplaceAll(source, number), number)
		}
	}
	return source
}

// unpackLazily puts the function schemaTree in the place of the variable SchemaTree.
func unpackLazily(source []byte) ([]byte, error) {
	const eager = `	SchemaTree map[string]*yang.Entry
	ΛEnumTypes map[string][]reflect.Type
)

func init() {
	var err error
	initΛEnumTypes()
	if SchemaTree, err = UnzipSchema(); err != nil {
		panic("schema error: " + err.Error())
	}
}`
	const lazy = `	ΛEnumTypes map[string][]reflect.Type
)

func init() { initΛEnumTypes() }

var schemaTree = sync.OnceValue(func() map[string]*yang.Entry {
	tree, err := UnzipSchema()
	if err != nil {
		panic("schema error: " + err.Error())
	}
	return tree
})`
	if !bytes.Contains(source, []byte(eager)) {
		return nil, errors.New("ygot's initializer has changed")
	}
	edits := strings.NewReplacer(
		eager, lazy,
		"SchemaTree[", "schemaTree()[",
		"\t\"reflect\"\n", "\t\"reflect\"\n\t\"sync\"\n",
	)
	return []byte(edits.Replace(string(source))), nil
}

func decode(literal []byte) (schema any, err error) {
	text, err := gzip.NewReader(hex.NewDecoder(bytes.NewReader(notHex.ReplaceAll(literal, nil))))
	if err != nil {
		return nil, err
	}
	d := json.NewDecoder(text)
	d.UseNumber()
	err = d.Decode(&schema)
	return schema, err
}

func encode(schema any) (literal []byte, err error) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	if err := errors.Join(json.NewEncoder(w).Encode(schema), w.Close()); err != nil {
		return nil, err
	}
	for line := range slices.Chunk(zipped.Bytes(), 16) {
		literal = append(literal, '\n')
		for _, b := range line {
			literal = fmt.Appendf(literal, "0x%02x, ", b)
		}
	}
	return append(literal, '\n'), nil
}

// sortAugments goes by each augment's printed form, in which a map's keys are in order.
func sortAugments(node any) {
	switch node := node.(type) {
	case []any:
		for _, child := range node {
			sortAugments(child)
		}
	case map[string]any:
		for _, child := range node {
			sortAugments(child)
		}
		augments, _ := node["Augmented"].([]any)
		slices.SortFunc(augments, func(a, b any) int { return bytes.Compare(fmt.Append(nil, a), fmt.Append(nil, b)) })
	}
}
