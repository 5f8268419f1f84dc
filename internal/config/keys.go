package config

import (
	"encoding"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"unicode"
)

// setting is one key with the field that holds its value.
type setting struct {
	key   string
	field reflect.Value
}

var textType = reflect.TypeFor[encoding.TextUnmarshaler]()

// settings lists every key by its dotted name, so that the file and the environment cannot drift apart.
func (c *Config) settings() []setting { return settingsOf(reflect.ValueOf(c).Elem(), "") }

func settingsOf(table reflect.Value, prefix string) (all []setting) {
	for i := range table.NumField() {
		field, key := table.Field(i), prefix+table.Type().Field(i).Tag.Get("toml")
		if field.Kind() == reflect.Struct && !field.Addr().Type().Implements(textType) {
			all = append(all, settingsOf(field, key+".")...)
		} else {
			all = append(all, setting{key, field})
		}
	}
	return all
}

// variable returns the name of the environment variable that sets the key.
func (s setting) variable() string {
	return "INQUEST_" + strings.ToUpper(strings.ReplaceAll(s.key, ".", "_"))
}

func (s setting) isList() bool { return s.field.Kind() == reflect.Slice }

// split cuts a variable's value into the items of a list.
func split(value string) []string {
	return strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// set takes a list's items, or one value.
func (s setting) set(values ...string) error {
	field := s.field
	if s.isList() {
		field.Set(reflect.ValueOf(values))
		return nil
	}
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	value := values[len(values)-1]
	if text, ok := reflect.TypeAssert[encoding.TextUnmarshaler](field.Addr()); ok {
		return text.UnmarshalText([]byte(value))
	}
	switch field.Kind() {
	case reflect.Bool:
		on, err := strconv.ParseBool(value)
		field.SetBool(on)
		return mustBe("true or false", err)
	case reflect.Int64:
		number, err := strconv.ParseInt(value, 10, 64)
		field.SetInt(number)
		return mustBe("a whole number", err)
	case reflect.Float64:
		number, err := strconv.ParseFloat(value, 64)
		field.SetFloat(number)
		return mustBe("a number", err)
	}
	field.SetString(value)
	return nil
}

func mustBe(what string, err error) error {
	if err == nil {
		return nil
	}
	return errors.New("it must be " + what)
}
