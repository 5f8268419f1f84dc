// Package acceptance holds the tests that run recordings of real nodes through the whole of an investigation, and
// hold the report to what really happened.
package acceptance
