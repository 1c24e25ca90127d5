//! The generic components that pages are built from. They do not depend on tokens or users.

mod badge;
mod button;
mod card;
mod checkbox_list;
mod dialog;
mod field;
mod filter;
mod form;
mod form_state;
mod heading;
mod qr_code;
mod table;
mod tabs;
mod text;
mod time;

pub(super) use badge::{Badge, Callout, Tone};
pub(super) use button::{Button, ButtonStyle, DownloadButton, LinkButton, ShowButton};
pub(super) use card::{Card, EmptyState, Fact, Facts, empty_state};
pub(super) use checkbox_list::CheckboxList;
pub(super) use dialog::{CloseButton, Confirmation, Dialog, DialogButton};
pub(super) use field::{Checkbox, Choice, FieldError, InputKind, SelectField, TextArea, TextField, non_empty};
pub(super) use filter::{FilterForm, Search, Select, filter_value};
pub(super) use form::{Callable, Form, Function, Hidden, PageForm, Swap, Watched};
pub(super) use form_state::FormState;
pub(super) use heading::{BackLink, Heading};
pub(super) use qr_code::QrCode;
pub(super) use table::{Cell, Pager, RowActions, Table};
pub(super) use tabs::Tabs;
pub(super) use text::{CopyLabel, Copyable, Hint, Muted, NameLink, TextOr};
pub(super) use time::{Time, TimeOrNever, TimeStyle};

pub(super) use super::islands::{Icon, Symbol};
