package store

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"vtpe/server/internal/document"
	"vtpe/server/internal/schema"
	"vtpe/server/internal/tree"
)

const (
	runningFile = "running.json" // {"file-sha256": ..., "config": RFC 7951}
	backupFile  = "backup.json"  // the configuration that a file last replaced
)

// Open reads and checks the configuration to start with, and changes nothing.
// Calling start applies it, after which the Store may be used.
func Open(o Options) (s *Store, start func() error, err error) {
	s = &Store{Options: o}
	stored, found, err := s.readStored()
	if err != nil {
		return nil, nil, fmt.Errorf("%s is damaged, and was left as it is: %w", o.Dir.Path(runningFile), err)
	}
	data, hash, err := readFile(o.File)
	if err != nil {
		return nil, nil, err
	}
	if o.File != "" && hash != s.fileHash {
		s.fileHash = hash
		start, err = s.fromFile(data, stored, found)
		return s, start, err
	}

	withFileName := func(err error) error {
		if err != nil && found {
			return fmt.Errorf("%s: %w", o.Dir.Path(runningFile), err)
		}
		return err
	}
	if stored, err = s.validate(stored, stored, true); err != nil {
		return nil, nil, withFileName(err)
	}
	return s, func() error {
		if o.File != "" {
			o.Log.Info("the configuration file has not changed, so the stored configuration stands", "file", o.File)
		}
		return withFileName(s.applyAndPublish(stored))
	}, nil
}

func (s *Store) fromFile(data []byte, stored *tree.Node, backUp bool) (start func() error, err error) {
	file, err := tree.ReadFile(data)
	withFileName := func(err error) error { return fmt.Errorf("%s: %w", s.File, file.Locate(err)) }
	if err != nil {
		return nil, withFileName(err)
	}
	candidate, err := s.validate(file, stored, true)
	if err != nil {
		return nil, withFileName(err)
	}
	return func() error {
		log := s.Log.With("file", s.File)
		var backup []byte
		if backUp {
			backup = append(stored.IETF(), '\n')
			log = log.With("backup", s.Dir.Path(backupFile))
		}
		if err := s.install(candidate, backup); err != nil {
			return withFileName(err)
		}
		log.Info("configuration file applied")
		return nil
	}, nil
}

func readFile(name string) (data []byte, hash string, err error) {
	if name == "" {
		return nil, "", nil
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, "", err
	}
	defer f.Close()
	// One byte too many is enough for the parser to refuse the file.
	data, err = io.ReadAll(io.LimitReader(f, document.MaxFileBytes+1))
	return data, fmt.Sprintf("%x", sha256.Sum256(data)), err
}

// readStored returns a finished tree, which is empty if none was found.
func (s *Store) readStored() (root *tree.Node, found bool, err error) {
	data, err := s.Dir.ReadFile(runningFile)
	if errors.Is(err, fs.ErrNotExist) {
		root = tree.New()
		return root, false, root.Finish(nil)
	} else if err != nil {
		return nil, false, err
	}
	v, err := document.ParseStored(data)
	if err != nil {
		return nil, false, err
	}
	hash, config := v.Member("file-sha256"), v.Member("config")
	if hash == nil || config == nil {
		return nil, false, errors.New(`want the members "file-sha256" and "config"`)
	}
	s.fileHash = hash.Text
	if root, err = tree.Decode(schema.Match{Node: schema.Root()}, config); err != nil {
		return nil, false, err
	}
	return root, true, root.Finish(nil)
}

// encode returns the content of runningFile, valid until the next call.
func (s *Store) encode(root *tree.Node) []byte {
	s.buffer = fmt.Appendf(s.buffer[:0], `{"file-sha256":%q,"config":`, s.fileHash)
	s.buffer = append(root.AppendStored(s.buffer), "}\n"...)
	return s.buffer
}
