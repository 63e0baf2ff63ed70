#include "spu/netlist/element_type.h"

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"

namespace spu {

#define SPU_ELEMENT(name) ElementType name##_type();
#include "elements.inc"
#undef SPU_ELEMENT

namespace {

std::vector<const ElementType*> TypesOf(char letter) {
#define SPU_ELEMENT(name) name##_type(),
  static const std::vector<ElementType> all = {
#include "elements.inc"
  };
#undef SPU_ELEMENT
  std::vector<const ElementType*> types;
  std::set<std::string> letters = {"b", "c", "e", "f", "g", "h", "i", "k", "l", "r", "v", "x"};
  for (const ElementType& type : all) {
    if (type.letters.find(letter) != std::string::npos) types.push_back(&type);
    for (const char own : type.letters) letters.insert({own});
  }
  letters.erase({kLaplaceLetter});
  if (types.empty())
    Refuse("spukit cannot model this kind of element; it takes those whose names start with {}",
           Join({letters.begin(), letters.end()}, ", "));
  std::ranges::stable_partition(types,
                                [](const ElementType* one) { return one->takes != nullptr; });
  return types;
}

}  // namespace

DeviceSyntax SyntaxOf(char letter) {
  DeviceSyntax syntax{.least_pins = TypesOf(letter)[0]->least_pins};
  for (const ElementType* type : TypesOf(letter)) {
    syntax.least_pins = std::min(syntax.least_pins, type->least_pins);
    syntax.most_pins = std::max(syntax.most_pins, type->most_pins);
    syntax.has_model |= !type->models.empty();
    if (type->names_its_type) syntax.own_types.push_back(type->models[0]);
  }
  return syntax;
}

const ElementType& FindElementType(char letter, const Component& card) {
  std::vector<std::string> models;
  for (const ElementType* type : TypesOf(letter)) {
    models.insert(models.end(), type->models.begin(), type->models.end());
    if ((card.model && PositionOf(type->models, card.model->type) < 0) ||
        (type->takes != nullptr && !type->takes(card)))
      continue;
    if (card.nodes.size() < type->least_pins || card.nodes.size() > type->most_pins)
      Refuse("it has {}, and needs {}", Count(std::ssize(card.nodes), "node"), type->least_pins);
    return *type;
  }
  models.erase(std::unique(models.begin(), models.end()), models.end());
  Refuse("it needs a .model of the type {}, and '{}' is {}", Join(models, " or "),
         Printable(card.model.value().name), Printable(card.model.value().type));
}

}  // namespace spu
