package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/inquest-bft/inquest/evidence"
)

// outDir is the folder of an --out flag, whose path is empty if the flag was not given.
type outDir struct {
	path   string
	inputs []string
}

// check refuses a folder that is an input or lies in one, by whatever path it is reached.
func (o outDir) check() error {
	dir := o.path
	if dir == "" {
		return nil
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("--out %s is a file; name a folder", dir)
	}
	path, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if input, found := inputAround(path, o.inputs); found {
		return fmt.Errorf("--out %s is inside the input %s, and Inquest never writes to an input; choose a folder outside it", dir, input)
	}
	return nil
}

// write puts a file in the folder, whole or not at all, and never in the place of an input.
func (o outDir) write(file evidence.File) (string, error) {
	dir := o.path
	path := filepath.Join(dir, file.Name)
	if input, found := inputAt(path, o.inputs); found {
		if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, file.Data) {
			return path, nil
		}
		return "", fmt.Errorf("%s would replace the input %s; choose another folder with --out", path, input)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	return path, replaceFile(path, func(temp *os.File) error {
		_, err := temp.Write(file.Data)
		return err
	})
}

// inputAt returns the input that is the file or folder at path.
func inputAt(path string, inputs []string) (string, bool) {
	target, err := os.Stat(path)
	for _, input := range inputs {
		if info, missing := os.Stat(input); err == nil && missing == nil && os.SameFile(target, info) {
			return input, true
		}
	}
	return "", false
}

// inputAround returns the input that is an absolute path or holds it, by whatever links it is reached.
func inputAround(path string, inputs []string) (string, bool) {
	for ; ; path = filepath.Dir(path) {
		if real, err := filepath.EvalSymlinks(path); err == nil {
			path = real
		}
		if input, found := inputAt(path, inputs); found || path == filepath.Dir(path) {
			return input, found
		}
	}
}

// replaceFile writes a file whole or not at all.
func replaceFile(path string, fill func(*os.File) error) error {
	temp, err := os.CreateTemp(filepath.Dir(path), ".inquest-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer os.Remove(temp.Name())
	if err := errors.Join(fill(temp), temp.Chmod(0o644), temp.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return os.Rename(temp.Name(), path)
}
